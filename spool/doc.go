// Package spool keeps entries on disk, in order, until every destination has them. It is the
// forwarder's own store: embedders use package auditfwd.
//
// # Invariants
//
//   - Sequence numbers start at 1, rise by one for each entry and are never reused. So the distance
//     between two of them is the exact count of what lies between, held or lost.
//   - A copy of the files takes a new id for the entries that it has yet to commit: see Stream.
//   - Entries and the source positions that produced them are in one fsynced transaction. Commit
//     returns, and readers see the entries, only after it.
//   - The spool holds the range from first to next. Below first, entries were freed or evicted. A
//     hole inside the range is damage.
//   - first never passes a Hold whose destination is up, unless that is slow and a source is urgent.
//     It is durable before a file is unlinked.
//   - Only the newest segment is written, only by the run that created it, and never again after a
//     failed transaction. A segment's range ends where the next begins, which disowns whatever a
//     failed transaction left in it.
//   - Memory holds a few words for each segment, and one block for each reader and writer.
//
// # Files
//
//	format-2-<id>           empty: its name is the format's version and the spool's id
//	lock                    locked by the one process that writes; holds its pid
//	<number>-<first>.seg    a segment: a bbolt file, named by its place and its first sequence number
//	head                    a second copy of the state, as one frame
//	damaged/                segments in which damage was found, kept for a person to examine
//
// A segment has the bucket "state", and a bucket for each block, named by the block's last sequence
// number (big-endian). Each has one value, under the key "v". With a bucket to itself a block is
// written once; as neighbours in a leaf, blocks would be rewritten with each new one.
//
// The head is written after each commit but synced only before an unlink and on closing. It is
// overwritten in place, so it works on a full disk. It gives the exact range and the positions
// when the newest segment is destroyed. It also names its own file and machine (type home), and is
// made anew on opening and closing, which is how a copy is known.
//
// # Bytes
//
// Fixed-size integers are little-endian. Every value is a frame:
//
//	frame   magic "\xa0\xfdAUDFW\x01" | payload length u32 | payload CRC-32C u32 | payload
//	state   'S' | spool id u64 | JSON (type state); a large one has 'Z', and the JSON as an S2 block
//	block   'B' | spool id u64 | first sequence number u64 | count u32 | zstd of count records
//	record  flags u8 | provenance, with flag 2 | labels | observed_at | timestamp |
//	        subject | object | detail, empty with flag 1 since raw gives it | raw
//
// The labels, subject, object, detail and raw are each a uvarint length and that many bytes. The
// labels hold eight more such strings: source, event type, action, result, outcome, operation,
// category and hostname. A time is a varint of Unix seconds and a uvarint of nanoseconds.
//
// The provenance is five strings: run id, the input's name, path and peer, and the operator's labels.
// It holds for the block's later records too, until one has another.
//
// Format 1 lacks provenance, 'Z', streams and homes. It is upgraded by renaming its marker.
//
// A block's first record has its provenance, so blocks merge by concatenation. When events trickle in, each commit writes
// a small block, and now and then replaces the recent small ones with one that compresses well.
package spool
