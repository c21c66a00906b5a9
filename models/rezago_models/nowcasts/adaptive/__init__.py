"""Our own nowcasting model, stan/adaptive.stan, and its fast approximation, which runs daily."""

from rezago_models.nowcasts.adaptive.nowcast import adaptive

__all__ = ["adaptive"]
