"""Running the service."""

import uvicorn

from densiq_service.settings import Settings


def serve(host: str | None = None, port: int | None = None, workers: int | None = None) -> None:
    """Serve until a signal says to stop. None means the setting."""
    settings = Settings.from_environment()
    uvicorn.run(
        "densiq_service.app:create_app",
        factory=True,
        host=host or settings.host,
        port=port or settings.port,
        workers=workers or settings.workers,
    )
