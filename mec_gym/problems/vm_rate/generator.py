"""The settings of Section V. Every field is drawn on its own."""

from mec_gym.maths.virtual_machines import RADIO

PRESETS: dict[str, dict[str, object]] = {
    "paper": {"users": 12, **RADIO, "degradation": 0.1, "deadline_s": "35 ms"},
    "hard": {
        "users": 30,
        "uplink_bps": "loguniform(10 Mbit/s, 316 Mbit/s)",
        "downlink_bps": "loguniform(10 Mbit/s, 316 Mbit/s)",
        "service_bps": "loguniform(2 Mbit/s, 63 Mbit/s)",
    },
}
