"""Our own nowcasting model, stan/adaptive.stan, and the fast approximation of it that runs daily."""

from rezago_models.nowcasts.adaptive.nowcast import adaptive

__all__ = ["adaptive"]
