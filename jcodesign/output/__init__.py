"""Host: the result folder, the summary, the report, the viewer and the exports."""
