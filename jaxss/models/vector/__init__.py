"""Models of several series: vector autoregressions, and the structural components on a frame."""
