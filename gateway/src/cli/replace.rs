//! Writes a profile over another, and keeps what that replaces.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Component, Path, PathBuf};

use model::Mode;
use reader::{File, Source, text};

use crate::command::{Failure, Outcome};

fn at(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::at(path.display(), format!("{error}; the profile is as it was"))
}

/// `source` has paths that are relative to its folder. Returns the folder with the files that were replaced, if any were.
pub(super) fn replace_profile(path: &Path, source: &Source) -> Outcome<Option<PathBuf>> {
    let is_folder =
        path.is_dir() || (!path.exists() && !reader::is_profile_name(path.file_name().unwrap_or_default()));
    if !is_folder && source.files.len() > 1 {
        return Err(Failure::at(
            path.display(),
            "this is one file, and that revision has several; name a folder",
        ));
    }
    let folder = if is_folder { path } else { path.parent().unwrap_or(Path::new("")) };
    let mut files = source.moved_to(folder).all_files();
    if !is_folder {
        files[0].path = path.to_owned();
    }
    let present = if path.exists() { Source::list(path).unwrap_or_default() } else { Vec::new() };
    let surplus: Vec<PathBuf> =
        present.into_iter().filter(|found| files.iter().all(|file| file.path != *found)).collect();
    files.retain(|file| !fs::read(&file.path).is_ok_and(|bytes| text::decode(&bytes) == file.text));
    refuse_strangers(path, folder, &files)?;

    let replaced: Vec<&PathBuf> =
        files.iter().map(|file| &file.path).filter(|path| path.exists()).chain(&surplus).collect();
    let kept = (!replaced.is_empty()).then(|| keep(folder, &replaced)).transpose()?;
    // All are written before any takes its place, so that a gateway finds no mixture.
    let mut drafts = Vec::new();
    for file in &files {
        match draft(file, if path.exists() { path } else { folder }) {
            Ok(draft) => drafts.push(draft),
            Err(error) => {
                drafts.iter().for_each(|(draft, _)| drop(fs::remove_file(draft)));
                return Err(at(&file.path)(error));
            }
        }
    }
    let swapped = drafts.iter().try_for_each(|(draft, target)| fs::rename(draft, target));
    let removed = swapped.and_then(|()| surplus.iter().try_for_each(fs::remove_file));
    let mut changed = drafts.iter().map(|(_, target)| target).chain(&surplus);
    removed.and_then(|()| changed.try_for_each(|path| sync_folder_of(path))).map_err(|error| {
        drafts.iter().for_each(|(draft, _)| drop(fs::remove_file(draft)));
        Failure::at(path.display(), format!("{error}; it may be replaced only in part, so check it"))
    })?;
    Ok(kept)
}

fn sync_folder_of(path: &Path) -> io::Result<()> {
    fs::File::open(std::path::absolute(path)?.parent().unwrap_or(Path::new("/")))?.sync_all()
}

/// A file outside the folder is written only if the present profile names it too.
fn refuse_strangers(path: &Path, folder: &Path, files: &[File]) -> Outcome {
    let named = Source::read(path).map_or(Vec::new(), |present| {
        let _ = crate::profile::load(&present, Mode::Simulated);
        present.named_paths()
    });
    let is_inside = |file: &File| {
        file.path.strip_prefix(folder).is_ok_and(|rest| {
            rest.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        })
    };
    match files.iter().find(|file| !is_inside(file) && !named.contains(&file.path)) {
        Some(file) => Err(Failure::at(
            file.path.display(),
            "that revision needs this file, which is outside the profile's folder. It is written only over a profile that names it too; or put it there yourself, from the revision's REST route",
        )),
        None => Ok(()),
    }
}

/// A profile's folder does not take in the files of one below it.
fn keep(folder: &Path, paths: &[&PathBuf]) -> Outcome<PathBuf> {
    let kept = folder.join(format!("replaced-{}", crate::clock::wall()).replace(':', ""));
    fs::create_dir(&kept).map_err(at(&kept))?;
    for path in paths {
        let parts = path.strip_prefix(folder).unwrap_or(path).components();
        let copy = kept.join(
            parts
                .map(|part| if let Component::Normal(name) = part { name } else { "_".as_ref() })
                .collect::<PathBuf>(),
        );
        let copied = copy.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::copy(path, &copy));
        copied
            .and_then(|_| fs::File::open(&copy)?.sync_all())
            .and_then(|()| sync_folder_of(&copy))
            .map_err(at(path))?;
    }
    sync_folder_of(&kept).map_err(at(&kept))?;
    Ok(kept)
}

/// Returns it, and the file that it is to replace. It gets the owner of that or of `like`, so that the service can read it.
fn draft(file: &File, like: &Path) -> io::Result<(PathBuf, PathBuf)> {
    let target = file.path.canonicalize().unwrap_or_else(|_| file.path.clone());
    target.parent().map_or(Ok(()), fs::create_dir_all)?;
    let path = target.with_file_name(format!(".{}.new", target.file_name().unwrap_or_default().display()));
    let write = || {
        let _ = fs::remove_file(&path);
        let mut draft = fs::File::create_new(&path)?;
        if let Ok(former) = target.metadata() {
            draft.set_permissions(former.permissions())?;
        }
        if let Ok(model) = target.metadata().or_else(|_| like.metadata()) {
            // Only root may give a file away.
            let _ = fchown(&draft, Some(model.uid()), Some(model.gid()))
                .or_else(|_| fchown(&draft, None, Some(model.gid())));
        }
        draft.write_all(file.text.as_bytes())?;
        draft.sync_all()
    };
    write().inspect_err(|_| drop(fs::remove_file(&path)))?;
    Ok((path, target))
}
