package worker

import "runtime"

// largeBatch is the size of lines above which a batch is given no buffer to spare. Only a huge
// entry, or a raised max_batch_bytes, makes one.
const largeBatch = 8 << 20

// Turn lets one worker at a time read and encode a huge entry, which takes several times the memory
// that sending it does. It is never held while a destination is waited for.
type Turn chan struct{}

// NewTurn returns a turn that nobody has.
func NewTurn() Turn { return make(Turn, 1) }

func (w *Worker) takeTurn() {
	if !w.hasTurn {
		w.env.Large <- struct{}{}
		w.hasTurn = true
	}
}

// dropHuge lets go of the huge entry that was read, if any. Its buffers are collected at once, so that
// the next step reuses their memory; a collection costs far less than encoding the entry does.
func (w *Worker) dropHuge() {
	if w.hasTurn {
		w.reader.Close()
		w.Filter.Release()
		runtime.GC()
	}
}

func (w *Worker) endTurn() {
	if w.dropHuge(); w.hasTurn {
		w.hasTurn = false
		<-w.env.Large
	}
}

func (b *batch) isLarge() bool { return b.size() > largeBatch }

// keepWhatIsSent lets go of the lines or the body, whichever Send does not read.
func (b *batch) keepWhatIsSent() {
	if len(b.Body) > 0 {
		b.Lines = nil
	} else {
		b.Body = nil
	}
}

// release gives up the buffers of a batch that is done with, if they are far above the usual.
func (w *Worker) release(b *batch) {
	if max(cap(b.Lines), cap(b.Body)) > w.maxBytes()+maxKeptBuffer {
		b.Lines, b.Body = nil, nil
	}
}
