"""The unattended service: alerts, status and the launch of Airflow."""

from rezago.config.service import GIT_PASSWORD_VARIABLE, GIT_USERNAME_VARIABLE

CONFIG_VARIABLE = "REZAGO_CONFIG"
WAREHOUSE_POOL = "rezago_warehouse"

__all__ = ["CONFIG_VARIABLE", "GIT_PASSWORD_VARIABLE", "GIT_USERNAME_VARIABLE", "WAREHOUSE_POOL"]
