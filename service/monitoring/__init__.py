"""Tell the operator how the service is doing: the status report and webhook alerts."""
