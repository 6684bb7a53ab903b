"""What the store keeps of alerts that have yet to reach a person. `stream.alarms` decides what is done."""

from collections.abc import Iterable

from msgspec import Struct

from stream.store.alerts import ALERTS, LATCHED, Alerts, find_alerts
from stream.store.database import Sql
from stream.store.patients import Care, Patient, find_care, find_patients
from stream.store.records import Alert, RecordingInfo
from stream.store.rows import pack

MOST_SHOWN = 10  # latched alerts of one recording. Earlier ones come up as these are acknowledged
# Word for word as in its index. It leaves out what has ended and has a later alert to remind of it.
ATTENDED = "alarm IS NOT NULL AND (due IS NOT NULL OR ended IS NULL OR acknowledged_at IS NOT NULL)"
OF_DEVICE = "recording IN (SELECT id FROM recordings WHERE device = ?)"
OF_PATIENT = "recording IN (SELECT id FROM recordings WHERE patient = ?)"


class Case(Struct):
    """What decides the alarms of one device."""

    care: Care
    alerts: list[Alert]  # oldest first: those in hand, and the latest latched one of each kind
    patients: dict[str, Patient]


def save_alarms(sql: Sql, alerts: Iterable[Alert]) -> None:
    for alert in alerts:
        alarm, key = alert.alarm, RecordingInfo.without_signal(alert.device, alert.number).key
        state = (pack(alarm), int(alarm.latched), alarm.due) if alarm else (None, 0, None)
        sql.execute(
            "UPDATE alerts SET alarm = ?, latched = ?, due = ? WHERE recording = ? AND episode = ?",
            (*state, key, alert.episode),
        )


def _latest_latched(sql: Sql, condition: str = "1 = 1", *parameters: object) -> list[Alert]:
    ranked = (
        "SELECT id, row_number() OVER (PARTITION BY recording ORDER BY id DESC) AS place "
        f"FROM alerts WHERE {LATCHED} AND {condition}"
    )
    chosen = f"alerts.id IN (SELECT id FROM ({ranked}) AS ranked WHERE place <= {MOST_SHOWN})"
    return find_alerts(sql, [chosen], parameters)


class Alarms(Alerts):
    def latched(self, device: str | None = None) -> dict[str, list[Alert]]:
        """The latest latched alerts, newest first, by the device that shows them.

        That is the device that their patient is on now, or else the one that raised them.
        """
        with self.database.read() as sql:
            if device is None:
                alerts = _latest_latched(sql)
            else:
                alerts = _latest_latched(sql, OF_DEVICE, device)
                if patient := find_care(sql, device).patient:
                    alerts += [
                        each for each in _latest_latched(sql, OF_PATIENT, patient) if each.device != device
                    ]
            patients = find_patients(sql, {alert.patient for alert in alerts})
        shown: dict[str, list[Alert]] = {}
        for alert in sorted(alerts, key=lambda alert: -alert.id):
            moved_to = patients[alert.patient].device if alert.patient in patients else None
            if len(own := shown.setdefault(moved_to or alert.device, [])) < MOST_SHOWN:
                own.append(alert)
        return shown

    def case(self, device: str, patients: Iterable[str | None] = ()) -> Case:
        """`patients` are wanted too, for alerts that are not stored yet."""
        latest = (
            f"alerts.id IN (SELECT max(alerts.id) FROM {ALERTS} WHERE {LATCHED} AND device = ? "
            "GROUP BY kind, patient)"
        )
        with self.database.read() as sql:
            found = find_alerts(sql, [ATTENDED, OF_DEVICE], (device,)) + find_alerts(sql, [latest], (device,))
            alerts = [alert for _, alert in sorted({alert.id: alert for alert in found}.items())]
            wanted = {*patients, *(alert.patient for alert in alerts)}
            return Case(find_care(sql, device), alerts, find_patients(sql, wanted))

    def alarms_due(self, partition: int) -> dict[str, float]:
        """When each of the partition's devices has to be looked at next."""
        with self.database.read() as sql:
            query = (
                f"SELECT device, min(due) FROM {ALERTS} WHERE due IS NOT NULL AND part = ? GROUP BY device"
            )
            return dict(sql.execute(query, (partition,)).fetchall())
