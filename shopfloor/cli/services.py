"""Chooses the services that a config asks for. Only this module knows both web and mqtt."""

from functools import partial

from shopfloor.config.loading import LoadedConfig
from shopfloor.daemon.main import Service


def configured_services(loaded: LoadedConfig) -> dict[str, Service]:
    """Return the services for `run_daemon`, by the name of their config section.

    Each package is imported only if the config uses it, because the imports are slow.
    """
    config, services = loaded.config, dict[str, Service]()
    if config.http:
        from shopfloor.web.server import serving

        services["http"] = partial(serving, http=config.http, config_path=loaded.path)
    if config.mqtt:
        from shopfloor.mqtt.link import connected

        services["mqtt"] = partial(connected, section=config.mqtt, config_path=loaded.path)
    return services
