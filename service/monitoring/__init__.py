"""Tell the operator how the service is doing: the status report, its findings and webhook alerts."""
