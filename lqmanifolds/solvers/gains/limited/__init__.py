"""Designs within limits, and designs of least H∞ norm."""
