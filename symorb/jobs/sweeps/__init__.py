"""Run a job for many members: on threads or on a cluster, saving rows as they finish."""
