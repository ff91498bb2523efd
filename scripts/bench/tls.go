// Usage: tls serve PEM | tls stream | tls connect
// The clients print one figure: bytes a second, or the median milliseconds of a connection with one exchange.
package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"
	"sort"
	"time"
)

const port = ":9443"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func answer(client net.Conn) {
	defer client.Close()
	block := make([]byte, 1<<17)
	_, err := client.Read(block[:1])
	if block[0] == '?' {
		client.Write(block[:1])
		return
	}
	for err == nil {
		_, err = client.Write(block)
	}
}

func main() {
	if os.Args[1] == "serve" {
		pair := must(tls.LoadX509KeyPair(os.Args[2], os.Args[2]))
		for listener := must(tls.Listen("tcp", port, &tls.Config{Certificates: []tls.Certificate{pair}})); ; {
			go answer(must(listener.Accept()))
		}
	}
	address := must(net.LookupHost("registry.test."))[0]
	ask := func(question string) net.Conn {
		server := must(tls.Dial("tcp", address+port, &tls.Config{ServerName: "registry.test", InsecureSkipVerify: true}))
		must(io.WriteString(server, question))
		return server
	}
	block := make([]byte, 1<<17)
	if os.Args[1] == "stream" {
		server, start, done := ask("!"), time.Now(), 0
		for time.Since(start) < time.Second {
			done += must(server.Read(block))
		}
		fmt.Println(float64(done) / time.Since(start).Seconds())
		return
	}
	times := make([]float64, 101)
	for at := range times {
		start := time.Now()
		server := ask("?")
		must(io.ReadFull(server, block[:1]))
		times[at] = time.Since(start).Seconds() * 1000
		server.Close()
	}
	sort.Float64s(times)
	fmt.Println(times[len(times)/2])
}
