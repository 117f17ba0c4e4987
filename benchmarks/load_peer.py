"""A FastAPI route that does nothing: it validates a request and returns a reply that it was given."""

import sys
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from densiq_service.schemas.smile_replies import PriceReply
from densiq_service.schemas.smiles import PriceRequest


def create_app(reply):
    app = FastAPI()

    @app.get("/ready")
    async def ready() -> None:
        pass

    # Asynchronous, with a reply that is already a model: the quickest that FastAPI's own path goes.
    @app.post("/v1/prices")
    async def prices(request: PriceRequest) -> PriceReply:
        return reply

    return app


if __name__ == "__main__":
    reply = PriceReply.model_validate_json(Path(sys.argv[1]).read_bytes())
    uvicorn.run(create_app(reply), host="127.0.0.1", port=int(sys.argv[2]), log_level="warning")
