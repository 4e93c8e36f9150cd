// One machine's mailbox, version 2, on an Arduino, for driver = "serial-lines".
// See docs/connect/devices.md.
// RUN_PIN is high while a task runs. The task ends when DONE_PIN goes high.
// Give both pins a pull-down resistor. Never use pin 13: the bootloader pulses it at every reset.
// This sketch is not a safety function.
#include <EEPROM.h>

const long BAUD = 9600;
const uint16_t UNIT = 1;
const uint16_t DEVICE_NUMBER = 1;  // give each machine its own number, from 1 to 65535
const int RUN_PIN = 7, DONE_PIN = 2;

const unsigned COMMAND_WORDS = 15;  // the controller writes words 0 to 14
uint16_t words[32];                 // your code may put data in words 23 to 28
char heard[128], reply[128];
unsigned heardLength;
unsigned long beatAt;
bool controllerAlive;

uint16_t checksum(const char *text) {
  uint16_t low = 0, high = 0;
  for (; *text; text++) {
    low = (low + (uint8_t)*text) % 255;
    high = (high + low) % 255;
  }
  return high << 8 | low;
}

// Continues the check word `check` over the words from `first` to `last`.
uint16_t checkWord(uint16_t check, int first, int last) {
  for (int i = first; i <= last; i++) check = check * 251u + words[i];
  return check;
}

void answer(char *text) {
  char *at = strchr(text, '*');
  if (!at) return;
  *at = 0;
  if (strtoul(at + 1, NULL, 16) != checksum(text)) return;
  unsigned id = strtoul(text, &at, 10), unit = strtoul(at, &at, 10);
  if (unit != UNIT || strlen(at) < 4) return;
  char letter = at[1];
  unsigned address = strtoul(at + 2, &at, 10), count = 0;
  uint16_t numbers[COMMAND_WORDS], beat = words[11];
  while (*at && count < COMMAND_WORDS) numbers[count++] = strtoul(at, &at, 10);

  char *end = reply + sprintf(reply, "%u %u %c", id, unit, letter);
  if (letter == 'R' && count == 1 && numbers[0] <= 16 && address <= 32u - numbers[0]) {
    words[31] = checkWord(checkWord(1, 16, 21), 23, 30);
    for (unsigned i = 0; i < numbers[0]; i++) end += sprintf(end, " %u", words[address + i]);
  } else if (letter == 'W' && !*at && address <= COMMAND_WORDS - count) {
    memcpy(words + address, numbers, 2 * count);
  } else {
    strcpy(end - 1, "E 2");
  }
  if (words[11] != beat) controllerAlive = true, beatAt = millis();
  sprintf(reply + strlen(reply), "*%04X\n", checksum(reply));
  Serial.print("<");
  Serial.print(reply);
}

void finish(uint16_t result) {
  digitalWrite(RUN_PIN, LOW);
  words[21] = result;
  words[19] = words[18];
}

void scan() {
  uint16_t next = words[18] % 65535 + 1;
  words[22] = millis() / 250;
  if (millis() - beatAt > 5000) controllerAlive = false;
  if (words[18] != words[19]) {
    if (digitalRead(DONE_PIN)) finish(0);
    else if (words[10] == words[18]) finish(65534);
  } else if (controllerAlive && words[0] == next && words[9] == next && words[1] == words[17]) {
    if (words[13] != DEVICE_NUMBER || words[14] != checkWord(checkWord(1, 0, 9), 12, 13)) return;
    if (words[2] != 0 && digitalRead(DONE_PIN)) return;  // still high from the last task
    words[30] = words[12];
    words[20] = words[2];
    words[18] = next;
    if (words[20] == 0) finish(0);
    else digitalWrite(RUN_PIN, HIGH);  // the task's arguments are words[3] to words[8]
  }
}

void setup() {
  pinMode(RUN_PIN, OUTPUT);
  pinMode(DONE_PIN, INPUT);
  words[16] = 2;
  words[29] = DEVICE_NUMBER;
  EEPROM.get(0, words[17]);
  EEPROM.put(0, ++words[17]);
  Serial.begin(BAUD);
}

void loop() {
  while (Serial.available()) {
    char c = Serial.read();
    if (c == '>') {
      heardLength = 0;
    } else if (c == '\n') {
      heard[heardLength] = 0;
      heardLength = 0;
      answer(heard);
      break;
    } else if (heardLength < sizeof heard - 1) {
      heard[heardLength++] = c;
    }
  }
  scan();
}
