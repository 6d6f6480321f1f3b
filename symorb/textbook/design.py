def circular_lifetime_days(**k):
    return 0.0
