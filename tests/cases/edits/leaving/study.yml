format: 1
simulated: true
sessions: sessions.csv
