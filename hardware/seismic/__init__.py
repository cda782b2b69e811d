"""Seismic and infrasound recordings: miniSEED and SAC, read through ObsPy."""
