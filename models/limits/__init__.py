"""Limits in closed form: periodic and sinusoidal queues, and the Polya workload."""
