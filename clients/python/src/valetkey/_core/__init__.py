"""The whole client, written once, as coroutines over an `Io`.

asyncio's `Io` suspends them. The blocking one never does, so they run to their end with no event loop.
"""
