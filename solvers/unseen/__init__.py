"""Generated problems with bounds of p_F that owe nothing to optrel. Only the runs import it."""
