"""Read an archived file under its dataset's settings."""

from rezago.archive.deliveries import Delivery
from rezago.archive.store import Archive
from rezago.config import Dataset
from rezago.config.reading import FileOptions, ReadOptions
from rezago.errors import RezagoError
from rezago.files import fingerprint, sha256_of
from rezago.reading import read_reports
from rezago.reading.readers.hospital import read_hospital
from rezago.reading.results import Reading, SeriesReading


def open_delivery(
    archive: Archive, dataset: Dataset, delivery: Delivery
) -> Reading | SeriesReading:
    path = archive.path_of(delivery)
    if not path.exists() or sha256_of(path) != delivery.sha256:
        raise RezagoError(f"{path}, the archived {delivery.name}, is damaged. Restore it.")
    if dataset.kind == "hospital":
        return read_hospital(path, dataset, name=delivery.name)
    return read_reports(
        path,
        dataset,
        name=delivery.name,
        delivered_on=delivery.delivered_on,
        keep_ids=dataset.mode != "full",
    )


def reading_fingerprint(dataset: Dataset) -> str:
    """Names the settings on which a reading depends. When they change, files are read again."""
    if dataset.kind == "hospital":
        columns = [dataset.date, dataset.ward, dataset.icu, dataset.r]
        return fingerprint([dataset.chosen(FileOptions), columns])
    return fingerprint([dataset.chosen(ReadOptions), bool(dataset.case_id) and dataset.mode])
