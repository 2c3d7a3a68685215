"""An SRM v2.2, WebDAV and GridFTP gateway for the storage a site already has."""

__version__ = "0.1.0"
