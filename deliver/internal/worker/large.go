package worker

// largeBatch is the size of lines above which a batch is given no buffer to spare. Only a huge
// entry, or a raised max_batch_bytes, makes one.
const largeBatch = 6 << 20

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

// endTurn lets go of the huge entry that was read, if any.
func (w *Worker) endTurn() {
	if w.hasTurn {
		w.reader.Close()
		w.Filter.Release()
		w.hasTurn = false
		<-w.env.Large
	}
}

func (b *batch) isLarge() bool { return b.size() > largeBatch }

// release gives up the buffers of a batch that is done with, if they are far above the usual.
func (w *Worker) release(b *batch) {
	if max(cap(b.Lines), cap(b.Body)) > w.maxBytes()+maxKeptBuffer {
		b.Lines, b.Body = nil, nil
	}
}
