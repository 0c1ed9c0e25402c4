"""Checks that pass or fail, and that need outside programs, the reference folder or more time than a test."""
