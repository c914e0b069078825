"""A short name for some inputs, by which results are known to be theirs."""

import hashlib


def fingerprint(*parts: str | bytes, length: int = 16) -> str:
    """Of the parts end to end, in hexadecimal digits. It is the same on every machine."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else part)
    return digest.hexdigest()[:length]
