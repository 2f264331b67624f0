"""What a run shows: plots, the terminal summary and the HTML page. Nothing here needs torch."""
