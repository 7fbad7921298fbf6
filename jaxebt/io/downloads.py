"""Downloads for pooch that outlast a passing fault of the server."""

import time
from http import HTTPStatus

# Seconds before each further attempt.
PAUSES = (1.0, 2.0, 4.0)
_PASSING = (408, 429, 500, 502, 503, 504)


def download(url: str, file: str, owner: object = None) -> None:
    """A `downloader` for `pooch.retrieve`. A missing file or an absent network is not waited for."""
    import pooch
    from requests.exceptions import ChunkedEncodingError

    for pause in (*PAUSES, None):
        try:
            pooch.HTTPDownloader()(url, file, owner)
            return
        except OSError as error:  # which every error of requests is
            if pause is None or not (status_of(error) in _PASSING or isinstance(error, ChunkedEncodingError)):
                raise
            time.sleep(pause)


def status_of(error: OSError) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def failure(error: OSError) -> str:
    """Why a download failed, as a clause."""
    status = status_of(error)
    if status is None:
        return f"it could not be downloaded and saved ({type(error).__name__})"
    phrase = next((f" ({each.phrase})" for each in HTTPStatus if each == status), "")
    tries = f" at the last of {len(PAUSES) + 1} attempts, so try again later" if status in _PASSING else ""
    return f"the server answered {status}{phrase}{tries}"
