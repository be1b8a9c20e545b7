"""A module for each way of reaching someone. A channel sends one message once; it knows nothing of plans or retries."""
