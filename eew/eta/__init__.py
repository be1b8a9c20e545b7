"""When the waves arrive: velocity models, travel times and targets."""
