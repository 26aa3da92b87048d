"""The choices that a user can make. Each class is one table of the study file; docs/study.md explains them."""
