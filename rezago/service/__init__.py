"""The unattended service: schedules, alerts, status and the launch of Airflow."""

CONFIG_VARIABLE = "REZAGO_CONFIG"
WAREHOUSE_POOL = "rezago_warehouse"
GIT_USERNAME_VARIABLE = "REZAGO_GIT_USERNAME"
GIT_PASSWORD_VARIABLE = "REZAGO_GIT_PASSWORD"
