"""The do-nothing FastAPI application that HTTP speeds are compared with."""

import gc
import sys
import time

import uvicorn
from fastapi import FastAPI

app = FastAPI()


@app.get("/")
@app.post("/")
async def nothing() -> dict[str, bool]:
    return {"ok": True}


@app.get("/cpu")
async def cpu_seconds() -> float:
    return time.process_time()


if __name__ == "__main__":
    gc.freeze()
    uvicorn.run(
        app,
        port=int(sys.argv[1]),
        log_level="warning",
        access_log=False,
        server_header=False,
        proxy_headers=False,
    )
