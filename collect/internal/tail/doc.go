// Package tail follows a log file through its rotations and commits each line once, in order.
//
// A session is one run of a source: it owns the writer and the watcher, and has a tailer for each log.
// A tailer surveys its directory, queues the files that it has yet to read, and reads them in turn.
//
// A log is a live file and the backups beside it. Names and inodes are reused, so a file is known by
// its head: its first 4 KiB of text, after decompression and any leading NULs. An inode only breaks
// a tie between files with the same head.
//
// Invariants:
//
//   - A position is committed with the entries of every line before it, and with the parser's state.
//   - A backup is unread unless the position lists its head as done. Names and times only put the
//     unread ones in order, so a clock that steps cannot hide a file. (See run for the one exception.)
//   - A file is left only when it has been read to its end after a later file was seen to have text.
//   - Bytes are used only if the head and the bytes before them are unchanged after the read, so a
//     file that was truncated and has grown again is never read from the middle.
//   - A file that was seen to have text is read or reported, whatever becomes of its name: see queue.
//   - Where lines may have gone unread, a LOST_AUDIT entry says so, and only on evidence: a file
//     that was seen, one that the watcher counted, or a hole in the names or times.
//   - Where the choice is between
//     skipping and repeating, lines are repeated.
//   - The watcher only hurries things up: polling alone reads the same lines.
package tail
