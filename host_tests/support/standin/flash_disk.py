"""The only file system that the stand-in board has: a scratch folder, or real FAT or littlefs in RAM."""

import vfs

_ENOENT = 2
_RAM_BYTES = 2 << 20


class _Ram:
    def __init__(self, block_bytes):
        self._block_bytes, self._data = block_bytes, memoryview(bytearray(_RAM_BYTES))

    def readblocks(self, block, buffer, offset=0):
        at = block * self._block_bytes + offset
        buffer[:] = self._data[at : at + len(buffer)]

    def writeblocks(self, block, buffer, offset=0):
        at = block * self._block_bytes + offset
        self._data[at : at + len(buffer)] = buffer

    def ioctl(self, request, argument):
        return {4: _RAM_BYTES // self._block_bytes, 5: self._block_bytes}.get(request, 0)


class _Writer:
    def __init__(self, disk, file):
        self._disk, self._file, self._first = disk, file, True
        self.close = file.close

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def write(self, data):
        if self._disk.garbles:
            data = bytes((data[0] ^ 1,)) + data[1:]
        half = self._file.write(data[: len(data) // 2])
        if self._first:
            self._first = False
            try:
                self._disk.changing("write")
            except BaseException:
                self.close()
                raise
        return half + self._file.write(data[half:])


class FlashDisk:
    """Calls changing(kind) before each change, and half way through a file's first write."""

    def __init__(self, kind, folder, opening, changing):
        self._opening, self.changing = opening, changing
        self.free_bytes = None
        self.garbles = False
        self._top = "./" if kind == "folder" else "/"  # VfsPosix cannot rename by absolute paths
        if kind == "folder":
            self._fs = vfs.VfsPosix(folder)
        else:
            system, device = (vfs.VfsFat, _Ram(512)) if kind == "fat" else (vfs.VfsLfs2, _Ram(4096))
            system.mkfs(device)
            self._fs = system(device)

    def __repr__(self):
        return repr(self._fs)

    def _inside(self, path):
        depth = 0
        for part in path.split("/"):
            depth += -1 if part == ".." else part not in ("", ".")
            if depth < 0:
                raise OSError(_ENOENT)
        return self._top + path.lstrip("/")

    def mount(self, read_only, make):
        pass

    def chdir(self, path):
        assert path == "/"

    def getcwd(self):
        return "/"

    def stat(self, path):
        return self._fs.stat(self._inside(path))

    def ilistdir(self, path):
        return self._fs.ilistdir(self._inside(path))

    def statvfs(self, path):
        if self.free_bytes is None:
            return self._fs.statvfs("/")
        blocks = self.free_bytes // 4096
        return 4096, 4096, 768, blocks, blocks, 0, 0, 0, 0, 255

    def open(self, path, mode):
        self._opening(path)
        file = self._fs.open(self._inside(path), mode)
        return _Writer(self, file) if "w" in mode else file

    def rename(self, old, new):
        self.changing("rename")
        self._fs.rename(self._inside(old), self._inside(new))

    def remove(self, path):
        self.changing("remove")
        self._fs.remove(self._inside(path))

    def mkdir(self, path):
        self.changing("mkdir")
        self._fs.mkdir(self._inside(path))

    def rmdir(self, path):
        self.changing("rmdir")
        self._fs.rmdir(self._inside(path))
