"""How an operator learns what the service is doing: status, alerts and logs."""
