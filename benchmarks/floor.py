"""An empty FastAPI route, as the floor where nmos-cpp is not at hand."""

import sys

import uvicorn
from fastapi import FastAPI

app = FastAPI()


@app.get("/livez")
async def live():
    return {}


uvicorn.run(app, port=int(sys.argv[1]), log_level="error")
