"""One asyncio task a file. Each connects logic to a driver, and decides little."""
