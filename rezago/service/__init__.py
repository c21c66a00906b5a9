"""The unattended service: schedules, alerts, status and the launch of Airflow."""
