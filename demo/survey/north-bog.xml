<?xml version="1.0" encoding="UTF-8"?>
<!-- An imaginary survey of forest plots. Heights are in metres, diameters in centimetres. -->
<survey>
  <plot id="p01">
    <site>North Bog</site>
    <visited>2023-09-15</visited>
    <tree species="tamarack"><height>13.4</height><diameter>16</diameter></tree>
    <tree species="tamarack"><height>9.6</height><diameter>11</diameter></tree>
    <tree species="tamarack"><height>7.3</height><diameter>10</diameter></tree>
    <tree species="tamarack"><height>13.8</height><diameter>20</diameter></tree>
    <note>Deep sphagnum, with pitcher plants along the wet edge.</note>
  </plot>
  <plot id="p02">
    <site>North Bog</site>
    <visited>2023-09-21</visited>
    <tree species="tamarack"><height>10.8</height><diameter>16</diameter></tree>
    <tree species="tamarack"><height>13.1</height><diameter>15</diameter></tree>
    <tree species="tamarack"><height>6.1</height><diameter>9</diameter></tree>
    <tree species="black spruce"><height>12.6</height><diameter>17</diameter></tree>
    <note>Larch sawfly has stripped the needles from the upper crowns.</note>
  </plot>
  <plot id="p03">
    <site>North Bog</site>
    <visited>2022-07-21</visited>
    <tree species="tamarack"><height>9.5</height><diameter>13</diameter></tree>
    <tree species="tamarack"><height>7.1</height><diameter>11</diameter></tree>
    <tree species="tamarack"><height>7.5</height><diameter>11</diameter></tree>
    <note>Standing water after the rain; the corner stakes had floated loose.</note>
  </plot>
  <plot id="p04">
    <site>North Bog</site>
    <visited>2022-06-19</visited>
    <tree species="black spruce"><height>8.4</height><diameter>11</diameter></tree>
    <tree species="tamarack"><height>14.5</height><diameter>18</diameter></tree>
    <note>Cranberry and leatherleaf cover most of the hummocks.</note>
  </plot>
  <plot id="p05">
    <site>North Bog</site>
    <visited>2022-09-13</visited>
    <tree species="tamarack"><height>8.4</height><diameter>12</diameter></tree>
    <tree species="black spruce"><height>6.2</height><diameter>8</diameter></tree>
    <tree species="tamarack"><height>7.4</height><diameter>12</diameter></tree>
    <tree species="tamarack"><height>12.3</height><diameter>15</diameter></tree>
    <note>Needles already turning gold. No sign of sawfly this year.</note>
  </plot>
  <plot id="p06">
    <site>North Bog</site>
    <visited>2024-06-01</visited>
    <tree species="black spruce"><height>9.1</height><diameter>11</diameter></tree>
    <tree species="black spruce"><height>10.2</height><diameter>14</diameter></tree>
    <note>A moose trail crosses the plot from east to west.</note>
  </plot>
</survey>
