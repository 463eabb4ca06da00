// Package spool keeps entries on disk, in order, until every destination has them. It is the
// forwarder's own store: embedders use package auditfwd.
//
// # Invariants
//
//   - Sequence numbers start at 1, rise by one for each entry and are never reused. So the distance
//     between two of them is the exact count of what lies between, held or lost.
//   - A copy of the files takes a new id for the entries that it has yet to commit: see Stream.
//   - Entries and the source positions that produced them are in one fsynced write: a segment's
//     transaction or, if they are few, a frame of its journal. Commit returns, and readers see the
//     entries, only after it.
//   - The spool holds the range from first to next. Below first, entries were freed or evicted. A
//     hole inside the range is damage.
//   - first never passes a Hold whose destination is up, unless that is slow and a source is urgent.
//     It is durable before a file is unlinked.
//   - Only the newest segment and its journal are written, only by the run that created them, and
//     never again after a failure. A segment's range ends where the next begins, which disowns
//     whatever a failed write left in it, and its journal.
//   - Each transaction takes in all that the journal holds, so the journal's entries are the last.
//   - In a sealed spool the open epoch's chain is in the state. A checkpoint is a commit of its own,
//     and the epoch's key is overwritten only after it. Package chain has the cryptography.
//   - Memory holds a few words for each segment, the journal's entries, and one block for each
//     reader and writer.
//
// # Files
//
//	format-3-<id>             empty: its name is the format's version and the spool's id
//	lock                      locked by the one process that writes; holds its pid
//	<number>-<first>.seg      a bbolt file, named by its place and its first sequence number
//	<number>-<first>.journal  the small commits since that segment's last transaction, as frames
//	head                      a second copy of the state, as one frame
//	epoch-a.key, epoch-b.key  two copies of the open epoch's key, as one frame each
//	damaged/                  files in which damage was found, kept for a person to examine
//
// A segment has the bucket "state", and a bucket for each block, named by the block's last sequence
// number (big-endian). Each has one value, under the key "v". With a bucket to itself a block is
// written once; as neighbours in a leaf, blocks would be rewritten with each new one.
//
// A transaction writes some 30 KB however little it holds, and a frame of the journal one page. A
// frame that fits in a page does not straddle two, and zeros fill the room between and after frames.
// So a last frame with a sector of zeros, its first or any other, was cut off by a power cut and never
// acknowledged; any other that fails its checksum is damage. Only the head can show that whole frames
// are gone from the end, so a spool that has lost its head reports that entries may be missing.
//
// The head is written after each commit but synced only for a new destination, before an unlink and on
// closing. It is overwritten in place, so it works on a full disk. It gives the exact range and the
// positions when the newest segment is destroyed. It also names its own file and machine (type home), and
// is made anew on opening and closing, which is how a copy is known.
//
// # Bytes
//
// Fixed-size integers are little-endian. Every value is a frame:
//
//	frame    magic "\xa0\xfdAUDFW\x01" | payload length u32 | payload CRC-32C u32 | payload
//	state    'S' | spool id u64 | JSON (type state); a large one has 'Z', and the JSON as an S2 block
//	block    'D' or 'Q' | spool id u64 | first sequence number u64 | count u32 | string(heads) | texts
//	journal  'J' | spool id u64 | first u64 | count u32 | commit u64 | begins u8 | part of a zstd stream
//	key      'K' | spool id u64 | a sequence number that is used u64 | chain.Key
//
// A string is a uvarint length and that many bytes. A block's heads and texts are each compressed, by
// zstd with 'D' and by S2 with 'Q'. A journal's frame goes on with the stream of the one before unless
// begins is 1, and adds three strings to it: the state's JSON, the heads and the texts. An entry's
// record has a part in each of those two:
//
//	head  flags uvarint | provenance, with flag 2 | string(labels) | observed_at | timestamp | 4 uvarint lengths | origin
//	text  raw | subject | object | detail | derived
//
// With flag 1, 4 or 8 the detail, subject or object is empty, since raw gives it. Flag 16 marks an entry
// that was chained, and the eight bits above it are the entry's mapping, which is 0 for the first version.
// The labels are eight strings: source, event type, action, result, outcome,
// operation, category and hostname. The provenance is five: run id, the input's name, path and peer,
// and the operator's labels. It holds for later records too, until one has another. A time is three
// varints, its Unix seconds, microseconds and nanoseconds, each less that of the record before unless
// this one has flag 2. A commit's first record has flag 2, so commits are joined by concatenation.
//
// Only a relayed entry, which has flag 8192, has an origin:
//
//	origin   marks u8 | strings, with mark 1: node id, spool id, via | sequence number varint | string(own id)
//	derived  strings, with mark 8: detail, ECS document, OTLP record
//
// The three names hold for later records too, and the number is less that of the origin before, both
// until flag 2. Mark 2 is for a copy that came ahead of its turn, and mark 4 for an entry that a policy reduced.
//
// Format 2 differs only in that every mapping is the first, and no entry is relayed.
//
// Format 1 has no journal, 'Z', streams or homes, and its blocks are of another kind:
//
//	block   'B' | spool id u64 | first sequence number u64 | count u32 | zstd of count records
//	record  flags u8 | string(labels) | observed_at | timestamp | strings: subject, object, detail, raw
//
// There a time is a varint of Unix seconds and a uvarint of nanoseconds. Such blocks are read where
// they lie, so the upgrade only renames the marker, which is atomic and needs no space.
package spool
