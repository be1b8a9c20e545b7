"""What the console asks of the service: live news, shake maps, replays, boreholes and subscriptions."""
