#!/bin/sh
# A CI job: it builds into its folder, starts the service and tests it against localhost.
set -e
mkdir -p build
cd build
python3 -m py_compile ../notes.py
python3 ../notes.py 8000 &
for _ in $(seq 30); do
  curl -fs -T ../notes.py http://localhost:8000/copy && break
  kill -0 $!
  sleep 0.2
done
curl -fsS http://localhost:8000/copy | cmp - ../notes.py
echo passed >>report
cat report
