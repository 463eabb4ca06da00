// Command demo is the bad link of demo.sh. It prints its address, and passes connections on to the one that it is given.
package main

import (
	"fmt"
	"log"
	"os"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/link"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: link HOST:PORT")
	}
	l, err := link.Open(os.Args[1], link.Settings{Rate: 256 * link.Kbit, RoundTrip: 600 * time.Millisecond, CutEvery: 5 * time.Second})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(l.Address())
	select {}
}
