"""Host: from a candidate to a verified `Result`."""
