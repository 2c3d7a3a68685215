"""The disk cache that the tape backends share. A backend inherits CacheBackend and supplies a TapeSystem."""

from srmgw_hsm_cache.backend import CacheBackend, CacheOptions
from srmgw_hsm_cache.catalogue import Catalogue, File, TapeCopy
from srmgw_hsm_cache.database import LocalDatabase
from srmgw_hsm_cache.disk import adler32_of, flush, translated
from srmgw_hsm_cache.tape import Session, SystemDown, TapeSystem

__all__ = [
    "CacheBackend",
    "CacheOptions",
    "Catalogue",
    "File",
    "LocalDatabase",
    "Session",
    "SystemDown",
    "TapeCopy",
    "TapeSystem",
    "adler32_of",
    "flush",
    "translated",
]
