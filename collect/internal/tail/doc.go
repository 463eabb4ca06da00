// Package tail follows log files through their rotations, and commits each line once.
//
// The work has three parts, and each uses only those before it:
//
//   - Package find knows names: which files the source's path asks for, and which log each belongs to.
//   - Package known knows texts: which file has which, how far it has been read, and what was lost.
//     Its comment has the model. It reads files through package logfile.
//   - This package reads the files that are unread into the spool, on one goroutine.
//
// Invariants:
//
//   - All positions are committed together, with the entries of every line before them, the notices of every
//     loss that was found before them, and the parsers' states.
//   - A log's files are read oldest first. Logs take turns.
//   - An unterminated last line waits for its end until its file has ended: see hasEnded.
//   - The table is kept up to date while a commit waits, and what it finds meanwhile is saved apart.
//   - Events hurry things up, and show what came and went between two looks. Polling alone reads the same lines.
package tail
