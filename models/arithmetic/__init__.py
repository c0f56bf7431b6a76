"""Log-space arithmetic that stays right in the tails."""

from .cache_folder import ensure_writable_cache

ensure_writable_cache()
