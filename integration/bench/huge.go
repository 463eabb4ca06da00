package main

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

const hugeEvent = 15 << 20

// huge measures the peak memory that events near max_entry_size take. They hardly compress, which
// is the worst case.
func huge() {
	report := func(name string, limit int, job func() sample) {
		var worst float64
		for range min(*runs, 3) {
			worst = max(worst, job().peak)
		}
		fmt.Printf("%-44s %6.1f MiB peak, of %d allowed\n", name, worst, limit)
	}
	report("six 15 MiB events, three destinations", 256, func() sample { return hugeFromFile(6, 3, 0) })
	report("four, ten destinations", 448, func() sample { return hugeFromFile(4, 10, 0) })
	report("four, ten destinations of which nine hang", 448, func() sample { return hugeFromFile(4, 10, 9) })
	report("ten posts of one at once, one destination", 256, hugePosts)
}

func hugeFromFile(count, destinations, hung int) sample {
	l, n := newKubernetesLoad(events.Padded(hugeEvent), count), newNode()
	defer os.Remove(l.path)
	defer n.remove()
	silent := must(net.Listen("tcp", "127.0.0.1:0"))
	defer silent.Close()
	parts, receivers := []string{impatient, l.source()}, []*receiver{}
	for i := range destinations {
		r := newReceiver(l.marker, 0)
		defer r.Close()
		if i < hung {
			r.URL = "http://" + silent.Addr().String()
		} else {
			receivers = append(receivers, r)
		}
		parts = append(parts, r.destination(fmt.Sprint("d", i)))
	}
	n.forward("1GiB", parts...)
	for _, r := range receivers {
		r.awaitEvents(count)
	}
	return n.stop(count, time.Now())
}

func hugePosts() sample {
	const posts = 10
	r, n, address := newReceiver("auditID", 0), newNode(), freeAddress()
	defer r.Close()
	defer n.remove()
	n.forward("1GiB", impatient, fmt.Sprintf("[[source]]\ntype = 'k8s-webhook'\nlisten = %q", address), r.destination("d"))
	var senders sync.WaitGroup
	for i := range posts {
		list := slices.Concat([]byte(`{"kind":"EventList","items":[`), events.Padded(hugeEvent)(nil, i+1), []byte("]}"))
		senders.Go(func() {
			await("a post to be taken", func() bool {
				reply, err := http.Post("http://"+address, "application/json", bytes.NewReader(list))
				return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
			})
		})
	}
	senders.Wait()
	r.awaitEvents(posts)
	return n.stop(posts, time.Now())
}
