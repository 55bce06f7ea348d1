<?xml version="1.0" encoding="UTF-8"?>
<!-- An imaginary survey of forest plots. Heights are in metres, diameters in centimetres. -->
<survey>
  <plot id="p07">
    <site>Esker Ridge</site>
    <visited>2024-07-14</visited>
    <tree species="red pine"><height>16.1</height><diameter>22</diameter></tree>
    <tree species="paper birch"><height>13.4</height><diameter>22</diameter></tree>
    <tree species="paper birch"><height>25.6</height><diameter>43</diameter></tree>
    <tree species="jack pine"><height>10.3</height><diameter>14</diameter></tree>
    <note>Dry sand under reindeer lichen.</note>
  </plot>
  <plot id="p08">
    <site>Esker Ridge</site>
    <visited>2024-06-02</visited>
    <tree species="paper birch"><height>13.4</height><diameter>15</diameter></tree>
    <tree species="paper birch"><height>19.8</height><diameter>26</diameter></tree>
    <note>Two stems snapped by <em>wind</em> since the last visit.</note>
  </plot>
  <plot id="p09">
    <site>Esker Ridge</site>
    <visited>2022-06-07</visited>
    <tree species="jack pine"><height>20.2</height><diameter>29</diameter></tree>
    <tree species="red pine"><height>15.9</height><diameter>19</diameter></tree>
    <tree species="jack pine"><height>19.4</height><diameter>31</diameter></tree>
    <tree species="jack pine"><height>12.9</height><diameter>17</diameter></tree>
    <note>Old fire scars on the uphill side of the largest pines.</note>
  </plot>
  <plot id="p10">
    <site>Esker Ridge</site>
    <visited>2022-07-24</visited>
    <tree species="jack pine"><height>12.5</height><diameter>19</diameter></tree>
    <tree species="red pine"><height>16.2</height><diameter>24</diameter></tree>
    <note>Blueberry is thick wherever the canopy opens.</note>
  </plot>
  <plot id="p11">
    <site>Esker Ridge</site>
    <visited>2023-06-04</visited>
    <tree species="paper birch"><height>10.6</height><diameter>13</diameter></tree>
    <tree species="paper birch"><height>21.3</height><diameter>29</diameter></tree>
    <note>A porcupine has girdled one leader.</note>
  </plot>
  <plot id="p12">
    <site>Esker Ridge</site>
    <visited>2024-09-10</visited>
    <tree species="jack pine"><height>12.8</height><diameter>15</diameter></tree>
    <tree species="jack pine"><height>17.7</height><diameter>22</diameter></tree>
    <tree species="jack pine"><height>24.7</height><diameter>38</diameter></tree>
    <tree species="red pine"><height>11.1</height><diameter>15</diameter></tree>
    <note>Few seedlings; the cones are still closed.</note>
  </plot>
</survey>
