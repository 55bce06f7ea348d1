<?xml version="1.0" encoding="UTF-8"?>
<!-- An imaginary survey of forest plots. Heights are in metres, diameters in centimetres. -->
<survey>
  <plot id="p13">
    <site>Cedar Fen</site>
    <visited>2022-06-06</visited>
    <tree species="white cedar"><height>12.8</height><diameter>15</diameter></tree>
    <tree species="black ash"><height>9.8</height><diameter>17</diameter></tree>
    <tree species="white cedar"><height>16.5</height><diameter>24</diameter></tree>
    <note>A beaver dam downstream has raised the water by a hand.</note>
  </plot>
  <plot id="p14">
    <site>Cedar Fen</site>
    <visited>2022-09-12</visited>
    <tree species="tamarack"><height>12.1</height><diameter>13</diameter></tree>
    <tree species="black ash"><height>16.3</height><diameter>19</diameter></tree>
    <tree species="white cedar"><height>12.0</height><diameter>20</diameter></tree>
    <tree species="white cedar"><height>9.0</height><diameter>14</diameter></tree>
    <note>Deer have browsed every cedar seedling in reach.</note>
  </plot>
  <plot id="p15">
    <site>Cedar Fen</site>
    <visited>2024-07-26</visited>
    <tree species="black ash"><height>12.6</height><diameter>21</diameter></tree>
    <tree species="black ash"><height>19.3</height><diameter>32</diameter></tree>
    <tree species="black ash"><height>8.4</height><diameter>12</diameter></tree>
    <note>Cold seepage at the north stake, with marsh marigold.</note>
  </plot>
  <plot id="p16">
    <site>Cedar Fen</site>
    <visited>2024-09-13</visited>
    <tree species="tamarack"><height>8.2</height><diameter>9</diameter></tree>
    <tree species="white cedar"><height>16.3</height><diameter>27</diameter></tree>
    <tree species="black ash"><height>17.5</height><diameter>29</diameter></tree>
    <tree species="black ash"><height>17.0</height><diameter>23</diameter></tree>
    <note>Resin on the bark, and the exit holes of <em>larch</em> beetle.</note>
  </plot>
  <plot id="p17">
    <site>Cedar Fen</site>
    <visited>2024-06-17</visited>
    <tree species="tamarack"><height>8.4</height><diameter>12</diameter></tree>
    <tree species="tamarack"><height>11.0</height><diameter>15</diameter></tree>
    <tree species="black ash"><height>16.0</height><diameter>20</diameter></tree>
    <tree species="white cedar"><height>8.1</height><diameter>10</diameter></tree>
    <note>Roots lifted by wind, but the trees are alive.</note>
  </plot>
  <plot id="p18">
    <site>Cedar Fen</site>
    <visited>2024-07-17</visited>
    <tree species="white cedar"><height>17.8</height><diameter>27</diameter></tree>
    <tree species="white cedar"><height>13.7</height><diameter>18</diameter></tree>
    <note>Standing water in the hollows, and sedge between them.</note>
  </plot>
</survey>
