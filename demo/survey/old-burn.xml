<?xml version="1.0" encoding="UTF-8"?>
<!-- An imaginary survey of forest plots. Heights are in metres, diameters in centimetres. -->
<survey>
  <plot id="p19">
    <site>Old Burn</site>
    <visited>2024-08-07</visited>
    <tree species="aspen"><height>5.0</height><diameter>8</diameter></tree>
    <tree species="aspen"><height>4.7</height><diameter>6</diameter></tree>
    <tree species="aspen"><height>2.9</height><diameter>5</diameter></tree>
    <tree species="jack pine"><height>7.9</height><diameter>13</diameter></tree>
    <note>Dense regrowth among charred snags.</note>
  </plot>
  <plot id="p20">
    <site>Old Burn</site>
    <visited>2023-07-04</visited>
    <tree species="aspen"><height>5.3</height><diameter>8</diameter></tree>
    <tree species="paper birch"><height>4.7</height><diameter>7</diameter></tree>
    <tree species="paper birch"><height>7.0</height><diameter>9</diameter></tree>
    <note>Fireweed is giving way to raspberry.</note>
  </plot>
  <plot id="p21">
    <site>Old Burn</site>
    <visited>2022-08-28</visited>
    <tree species="aspen"><height>2.3</height><diameter>3</diameter></tree>
    <tree species="jack pine"><height>4.2</height><diameter>6</diameter></tree>
    <tree species="aspen"><height>4.8</height><diameter>5</diameter></tree>
    <tree species="aspen"><height>7.8</height><diameter>12</diameter></tree>
    <note>Woodpeckers are working the dead trunks left by the fire.</note>
  </plot>
  <plot id="p22">
    <site>Old Burn</site>
    <visited>2022-06-15</visited>
    <tree species="aspen"><height>6.4</height><diameter>11</diameter></tree>
    <tree species="aspen"><height>6.8</height><diameter>11</diameter></tree>
    <note>Hares have clipped the lowest shoots.</note>
  </plot>
  <plot id="p23">
    <site>Old Burn</site>
    <visited>2023-07-23</visited>
    <tree species="jack pine"><height>7.3</height><diameter>9</diameter></tree>
    <tree species="aspen"><height>3.9</height><diameter>6</diameter></tree>
    <note>Tent caterpillars on most of the aspen.</note>
  </plot>
  <plot id="p24">
    <site>Old Burn</site>
    <visited>2024-07-13</visited>
    <tree species="jack pine"><height>8.3</height><diameter>11</diameter></tree>
    <tree species="paper birch"><height>8.2</height><diameter>10</diameter></tree>
    <tree species="jack pine"><height>5.2</height><diameter>7</diameter></tree>
    <tree species="aspen"><height>6.0</height><diameter>8</diameter></tree>
    <note>The fire spared this corner, so the stems are older.</note>
  </plot>
</survey>
