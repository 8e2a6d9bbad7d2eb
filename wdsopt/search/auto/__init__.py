"""The search that needs no tuning: relax, return to the catalog, improve, and start again. Internal."""
