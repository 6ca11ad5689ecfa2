//! Replacing a file whole, or leaving it as it was.

use std::fs::File;
use std::io;
use std::path::Path;

/// Has `write` fill a temporary file beside `path`, syncs it, renames it and syncs the folder.
pub(super) fn replace(path: &Path, write: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    // Through a link to its target, as writing in place would go.
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let (old, folder) = (path.metadata().ok(), path.parent().unwrap_or(&path));
    if let Some(old) = old.as_ref().filter(|old| !old.is_file()) {
        if old.is_dir() {
            // For the system's own error.
            File::options().write(true).open(&path)?;
        }
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "not a regular file"));
    }
    let create = |temporary: &Path| access::create(temporary, old.is_some());
    let new = tempfile::Builder::new().prefix(".lpann-").make_in(folder, create)?;
    if let Some(old) = &old {
        access::copy(&path, old, new.as_file())?;
    }
    write(new.as_file())?;
    new.as_file().sync_all()?;
    new.persist(&path).map_err(|failure| failure.error)?;
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}

#[cfg(unix)]
mod access {
    use std::fs::{File, Metadata, Permissions};
    use std::io;
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
    use std::path::Path;

    use xattr::FileExt;

    /// With this list, the mode's bits for the group are only a bound on the list's entries.
    const ACL: &str = "system.posix_acl_access";

    pub fn create(path: &Path, is_private: bool) -> io::Result<File> {
        let mode = if is_private { 0o600 } else { 0o666 };
        File::options().write(true).create_new(true).mode(mode).open(path)
    }

    /// Gives nobody access to `new` who had none to the old file.
    pub fn copy(path: &Path, old: &Metadata, new: &File) -> io::Result<()> {
        let keeps_group = fchown(new, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(new, None, Some(old.gid())))
            .is_ok();
        match xattr::get(path, ACL) {
            Ok(Some(list)) => new.set_xattr(ACL, &list)?,
            // It may have inherited one from its folder.
            _ => drop(new.remove_xattr(ACL)),
        }
        // Another group gets no more than everybody had.
        let withheld = if keeps_group { 0 } else { (!old.mode() & 0o007) << 3 };
        new.set_permissions(Permissions::from_mode(old.mode() & !withheld))
    }
}

/// The new file takes its folder's rules.
#[cfg(not(unix))]
mod access {
    use std::fs::{File, Metadata};
    use std::io;
    use std::path::Path;

    pub fn create(path: &Path, _is_private: bool) -> io::Result<File> {
        File::create_new(path)
    }

    pub fn copy(_path: &Path, _old: &Metadata, _new: &File) -> io::Result<()> {
        Ok(())
    }
}
