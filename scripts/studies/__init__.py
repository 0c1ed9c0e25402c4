"""Measurements that give the figures in the manual."""
